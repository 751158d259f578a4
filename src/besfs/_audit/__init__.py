"""`besfs audit`: each call goes to a file system under test and to the monitor."""
