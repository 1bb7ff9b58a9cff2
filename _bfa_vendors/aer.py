"""What holds for Aer, through Qiskit or pytket."""

# Aer seeds the circuits of a job this far apart, and the shots of a circuit one apart. Where it
# simulates shot by shot, a circuit with more shots would share some with its neighbour.
AER_SEED_SPACING = 2113
