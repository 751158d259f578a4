"""`besfs run`: a program's libc calls, carried to the monitor by the library in preload/."""
