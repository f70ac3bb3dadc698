"""Training a situation model, and measuring and plotting what it decodes."""
