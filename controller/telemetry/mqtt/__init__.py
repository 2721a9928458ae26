"""Reports and commands over MQTT, on a link that is often down."""
