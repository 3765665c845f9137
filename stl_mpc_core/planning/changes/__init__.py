"""The steps by which robots go over to a changed mission."""
