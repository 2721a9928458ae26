"""Moving bytes and pin levels: addresses, sockets, serial ports and GPIO lines."""
