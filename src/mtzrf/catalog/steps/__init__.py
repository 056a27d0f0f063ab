"""A module for each step. Its ``run`` reads the input, checks it and calls the science, whoever asks.

The module's public function, the step's command and `build` all call that ``run``: see `step.Step`.
"""
