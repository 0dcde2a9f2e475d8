"""The ``isnipy`` command. Only `analysis`, `data` and `output` import the numerical stack."""
