#!/usr/bin/env python3
"""An HTTP store of registers that, once restarted, behaves as its first argument says."""
import http.server
import os
import sys
import threading

manner, address, data = sys.argv[1:]
marker = os.path.join(data, "started")
restarted = os.path.exists(marker)
open(marker, "w").close()


class Handler(http.server.BaseHTTPRequestHandler):
    def answer(self, status, text=""):
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def serve(self):
        path = os.path.join(data, os.path.basename(self.path))
        value = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if restarted and manner == "hangs":
            threading.Event().wait()
        elif restarted and manner == "dies":
            self.close_connection = True
        elif self.command == "GET":
            self.answer(*((200, open(path).read()) if os.path.exists(path) else (404,)))
        elif restarted and manner == "read-only":
            self.answer(503, "the disk is read-only")
        else:
            draft = f"{path}.{threading.get_ident()}"
            with open(draft, "wb") as file:
                file.write(value)
            os.rename(draft, path)
            self.answer(200)

    do_GET = do_PUT = serve


class Server(http.server.ThreadingHTTPServer):
    # The standard one looks up the host's name.
    server_bind = http.server.socketserver.TCPServer.server_bind


Server((address, 80), Handler).serve_forever()
