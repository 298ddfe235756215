"""Physical optics: from the feed to the currents, and from those to the field."""
