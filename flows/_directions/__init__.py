"""Search directions: the public class, and one module for each kind of definition."""
