"""Simulation, in five stages that meet in plain arrays:

    noise  →  walk (model, scheme)  →  paths  →  pay (contract)  →  reduce

``running`` drives them. Called from Python on the CPU, it dispatches the compiled stages of ``staged``,
whose sizes are run-time values. Under ``jit``, ``grad`` or ``vmap`` it traces them as one program.
"""
