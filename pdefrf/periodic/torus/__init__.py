"""The steady state under two incommensurate tones, as a function of their two phases."""
