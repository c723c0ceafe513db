"""The papers' formulas, transcribed as slow, plain NumPy. Nothing here shares code with a kernel."""
