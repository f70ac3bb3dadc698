"""What a user asks of fits: comparisons, diagnostics, reports and the papers' studies."""
