"""The parts of an estimate with a surrogate as control variate."""
