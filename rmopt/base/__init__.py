"""What every layer needs: errors, limits, units, files, progress and workers. No optics."""
