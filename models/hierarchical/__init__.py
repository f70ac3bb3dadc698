"""The hierarchical Pitman-Yor topic mixture, and its form without topics."""
