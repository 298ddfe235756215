"""All that judges a run by the simulator's truth. The controller cannot import it."""
