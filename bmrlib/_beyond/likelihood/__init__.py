"""The likelihood method, which learns a Bernstein measure from every block maximum."""
