"""IBM, through qiskit-ibm-runtime: its devices, and its local mode."""
