"""Google, through cirq-google."""
