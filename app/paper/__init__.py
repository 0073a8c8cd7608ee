"""The figures and claims of Constable and McKane (2014), computed again."""
