"""An example plug-in: EMG in, muscle tension out."""
