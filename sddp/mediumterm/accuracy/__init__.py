"""The accuracy of water values: training where they are read, and their errors."""
