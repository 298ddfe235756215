"""The envelope's model of the antenna, fitted to patterns that were recorded earlier."""
