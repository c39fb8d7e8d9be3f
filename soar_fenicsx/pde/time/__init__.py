"""Linear equations in time. They are time-invariant, so one impulse response serves any course."""
