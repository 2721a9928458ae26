"""The device's side of each serial protocol, named after it. Each module has a class `Responder`."""
