"""Plots, the HTML report, and CSV and GDSII export."""
