"""What the families of models share: Dirichlet tables, chains, and their protocols."""
