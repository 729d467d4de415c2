"""Every warning about the user's data, or about a result. Nothing here changes either.

A check is a generator of messages. A `warn_about_...` function lists the checks of one public
function, which calls it once, after it has computed and before it writes.
"""
