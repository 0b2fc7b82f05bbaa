"""HTTP and MQTT: how readings arrive and commands leave."""
