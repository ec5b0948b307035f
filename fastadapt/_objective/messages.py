"""What to say when an objective returns the wrong thing, whether it is compiled or not."""

NOT_A_NUMBER = (
    "func must return one real number; for a vector call roots or least_squares, take abs of a complex "
    "number, and pass jac=True if it returns (value, gradient)"
)
NOT_A_PAIR = "with jac=True, func must return (value, gradient); leave jac out if it returns the value alone"
WRONG_GRADIENT = "jac: the gradient must have the length of x, with one real number for each pair in bounds"
NOT_A_VECTOR = "func must return a vector of numbers, of one length at every x"
TURNS_COMPLEX = (
    "func returns real numbers at one x and complex ones at another; return complex ones at every x if they "
    "are meant, and else NaN where func is undefined"
)
CHANGING_MASK = (
    "func returns a masked array whose mask changes with x; drop the masked data first, and return NaN "
    "where func is undefined"
)
WRONG_JACOBIAN = "jac must give a row for each entry that func returns, and a column for each variable"
JAC_DISAGREES = "jac disagrees with the values of func"
