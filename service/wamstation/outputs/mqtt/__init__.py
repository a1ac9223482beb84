"""MQTT: topics, a connection that keeps coming back, the publisher and the embedded broker."""
