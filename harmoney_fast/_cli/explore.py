"""`harmoney explore`."""

import threading
import webbrowser
from argparse import Namespace


def explore(args: Namespace) -> None:
    from .._explorer.api import Explorer, start

    explorer = Explorer(start(args.source, args.port, model=args.model))
    print(f"The explorer is at {explorer.url}\nPress Ctrl-C to end it.", flush=True)
    if not args.no_browser:  # some browsers return only when they are closed
        threading.Thread(target=webbrowser.open, args=[explorer.url], daemon=True).start()
    explorer.wait()
