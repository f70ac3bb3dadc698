"""The models: their programs and guides, their kernels, and the predictors that they ship."""
