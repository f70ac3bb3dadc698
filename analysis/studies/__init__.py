"""Whole jobs and their results: training, measures, comparisons, reports and studies."""
