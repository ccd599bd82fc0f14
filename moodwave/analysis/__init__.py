"""Offline work on files: manifests, runs of the stages, plots and the report page."""
