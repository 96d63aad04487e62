"""Makes the network's file from simulation alone. The running agent imports none of this."""
