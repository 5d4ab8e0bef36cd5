def describe(name, kind): return name
