"""An object made ready for the mathematics, with warnings where its data belies the call."""
