"""The fixation probability and the absorption times as SymPy functions, which evaluate by the stable formulas."""
