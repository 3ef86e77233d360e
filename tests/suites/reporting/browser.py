"""Drives headless Chromium and Firefox by their own protocols, each in a network namespace that leads nowhere."""

import base64
import fcntl
import json
import os
import select
import shutil
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

# Firefox's protocol listens here. No other program shares its namespace.
MARIONETTE = ("127.0.0.1", 2828)
OFFLINE = ["unshare", "--map-root-user", "--net"]


def can_go_offline():
    return subprocess.run([*OFFLINE, "true"], capture_output=True).returncode == 0


def start_offline(command, profile, **streams):
    """Without the user's proxies, display, buses or settings."""
    nowhere = {f"DBUS_{kind}_BUS_ADDRESS": "disabled:" for kind in ("SESSION", "SYSTEM")}
    variables = {"PATH": os.environ["PATH"], "HOME": str(profile), **nowhere}
    return subprocess.Popen([*OFFLINE, *map(str, command)], env=variables, bufsize=0, **streams)


class Browser:
    """What is the same in both. Clicks and keys are real input, as a page can tell."""

    def texts(self, selector):
        return self.each(selector, "e.textContent")

    def each(self, selector, expression):
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map(e => {expression})")

    def settle(self):
        """Waits for the events and the scrolling that the last input has queued."""
        self.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(done))))")

    def click(self, selector):
        """Scrolls to it only if something else is at its place."""
        x, y = self.evaluate(f"""(e => {{
            const middle = () => (box => [box.x + box.width / 2, box.y + box.height / 2])(e.getBoundingClientRect());
            if (!e.contains(document.elementFromPoint(...middle()))) e.scrollIntoView({{block: "center"}});
            return middle();
        }})(document.querySelector({json.dumps(selector)}))""")
        self.click_at(round(x), round(y))
        self.settle()

    def type_into(self, selector, text):
        self.evaluate(f"(e => (e.focus({{preventScroll: true}}), e.select()))(document.querySelector({json.dumps(selector)}))")
        for key in text or ["Backspace"]:
            self.press(key)
        self.settle()

    def navigate(self, script):
        """For a script that changes only the fragment of the address."""
        self.evaluate(f"new Promise(done => {{ addEventListener('hashchange', () => done(), {{once: true}}); {script}; }})")
        self.settle()

    def clipboard(self):
        self.evaluate("document.body.appendChild(document.createElement('textarea')).focus()")
        self.press("v", "Control")
        self.settle()
        return self.evaluate("(e => (e.remove(), e.value))(document.querySelector('textarea'))")

    def save_screenshot(self, path):
        Path(path).write_bytes(base64.b64decode(self.screenshot()))


class Chromium(Browser):
    PROGRAM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    FLAGS = [
        *"--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking".split(),
        *"--disable-component-update --disable-sync --hide-scrollbars --remote-debugging-pipe".split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    KEY_CODES = {"Backspace": 8, "Tab": 9, "Enter": 13}

    def __init__(self, profile, patience):
        # Chromium takes commands on descriptor 3 and answers on 4.
        redirect = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = [*redirect, self.PROGRAM, *self.FLAGS, f"--user-data-dir={profile}", "about:blank"]
        self.process = start_offline(command, profile, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.patience, self.unread, self.events, self.last_id, self.session = patience, b"", [], 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self.call(f"{domain}.enable")
        self.call("Page.setLifecycleEventsEnabled", enabled=True)
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)

    def close(self):
        self.process.stdin.close()
        try:
            self.process.wait(self.patience)
        finally:
            self.process.kill()

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], self.patience)[0], "Chromium does not answer"
            more = self.process.stdout.read(1 << 16)
            assert more, "Chromium has ended"
            self.unread += more
        line, self.unread = self.unread.split(b"\0", 1)
        message = json.loads(line)
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method, **params):
        self.last_id += 1
        request = {"id": self.last_id, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self.receive()).get("id") != self.last_id:
            pass
        assert "error" not in message, message
        return message["result"]

    def seen(self, method):
        return [each["params"] for each in self.events if each["method"] == method]

    def await_load(self, is_wanted):
        while not any(each["name"] == "load" and is_wanted(each["loaderId"]) for each in self.seen("Page.lifecycleEvent")):
            self.receive()

    def open(self, url, scheme="light", width=1280, height=800):
        self.call("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": scheme}])
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
        self.events.clear()
        self.page = url.partition("#")[0]
        loader = self.call("Page.navigate", url=url)["loaderId"]
        self.await_load(lambda each: each == loader)

    def reload(self):
        earlier = {each["loaderId"] for each in self.seen("Page.lifecycleEvent")}
        self.call("Page.reload")
        self.await_load(lambda each: each not in earlier)
        self.settle()

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def click_at(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def press(self, key, modifier=None):
        keys = {"key": key, "modifiers": {None: 0, "Control": 2, "Shift": 8}[modifier]}
        if modifier == "Control":
            keys["windowsVirtualKeyCode"] = ord(key.upper())
        elif key in self.KEY_CODES:
            keys.update(windowsVirtualKeyCode=self.KEY_CODES[key], text="\r" * (key == "Enter"))
        else:
            keys["text"] = key
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, **keys)

    def screenshot(self):
        return self.call("Page.captureScreenshot")["data"]

    def complaints(self):
        """Errors of the page, and whatever it has asked for besides itself."""
        requested = {each["request"]["url"] for each in self.seen("Network.requestWillBeSent")} - {self.page, "data:,"}
        return self.seen("Runtime.exceptionThrown") + self.seen("Log.entryAdded") + list(requested)


class Firefox(Browser):
    PROGRAM = os.environ.get("FIREFOX") or shutil.which("firefox-esr") or shutil.which("firefox")
    PREFERENCES = {
        "network.dns.disabled": True,
        "network.proxy.type": 0,
        "general.smoothScroll": False,
        # Each process that it starts costs more than a test does.
        "fission.autostart": False,
        "dom.ipc.processPrelaunch.enabled": False,
    }
    KEYS = {"Backspace": "\ue003", "Tab": "\ue004", "Enter": "\ue007", "Shift": "\ue008", "Control": "\ue009"}

    def __init__(self, profile, patience):
        lines = [f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in self.PREFERENCES.items()]
        Path(profile, "user.js").write_text("".join(lines))
        flags = ["--headless", "--no-remote", "--marionette", "--remote-allow-system-access", "--profile", profile]
        self.lifeline, inner = socket.socketpair()
        with inner:
            self.process = start_offline([sys.executable, __file__, self.PROGRAM, *flags], profile, stdin=inner)
        self.patience, self.last_id, self.size = patience, 0, None
        self.lifeline.settimeout(patience)
        descriptors = socket.recv_fds(self.lifeline, 1, 1)[1]
        assert descriptors, "Firefox has ended"
        self.connection = socket.socket(fileno=descriptors[0])
        self.connection.settimeout(patience)
        self.answers = self.connection.makefile("rb")
        self.receive()
        self.call("WebDriver:NewSession", timeouts={"script": patience * 1000, "pageLoad": patience * 1000})

    def close(self):
        try:
            self.call("Marionette:Quit")
            self.process.wait(self.patience)
        finally:
            for each in (self.answers, self.connection, self.lifeline):
                each.close()

    def receive(self):
        length = b""
        while (digit := self.answers.read(1)) != b":":
            assert digit, "Firefox has ended"
            length += digit
        return json.loads(self.answers.read(int(length)))

    def call(self, command, **parameters):
        self.last_id += 1
        request = json.dumps([0, self.last_id, command, parameters]).encode()
        self.connection.sendall(b"%d:%s" % (len(request), request))
        _, _, error, result = self.receive()
        assert error is None, error
        return result

    def evaluate(self, expression):
        return self.call("WebDriver:ExecuteScript", script=f"return ({expression});", args=[])["value"]

    def evaluate_in_browser(self, expression):
        self.call("Marionette:SetContext", value="chrome")
        try:
            return self.evaluate(expression)
        finally:
            self.call("Marionette:SetContext", value="content")

    def open(self, url, scheme="light", width=1280, height=800):
        """The size is that of the whole window, which has a least width of its own."""
        if self.size != (width, height):
            self.size = width, height
            self.call("WebDriver:SetWindowRect", width=width, height=height)
        theme = f"Services.prefs.setIntPref('layout.css.prefers-color-scheme.content-override', {int(scheme == 'light')})"
        self.evaluate_in_browser(f"{theme}, Services.console.reset()")
        self.page = url.partition("#")[0]
        self.load("WebDriver:Navigate", url=url)
        # The preference reaches the page's process in its own time.
        self.await_truth(f"matchMedia('(prefers-color-scheme: {scheme})').matches", "Firefox does not change its theme")
        self.settle()

    def await_truth(self, expression, complaint):
        deadline = time.monotonic() + self.patience
        while not self.evaluate(expression):
            assert time.monotonic() < deadline, complaint
            time.sleep(0.01)

    def load(self, command, **parameters):
        """For an address with a fragment, Firefox may answer while the old page is still there."""
        self.evaluate("document.documentElement.toggleAttribute('old', true)")
        self.call(command, **parameters)
        is_loaded = "document.readyState == 'complete' && !document.querySelector('[old]') && document.title"
        self.await_truth(is_loaded, "Firefox does not load the page")

    def reload(self):
        self.load("WebDriver:Refresh")
        self.settle()

    def act(self, kind, *actions):
        self.call("WebDriver:PerformActions", actions=[{"type": kind, "id": kind, "actions": actions}])

    def click_at(self, x, y):
        presses = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self.act("pointer", {"type": "pointerMove", "x": x, "y": y}, *presses)

    def press(self, key, modifier=None):
        keys = [self.KEYS.get(each, each) for each in (modifier, key) if each]
        self.act("key", *[{"type": "keyDown", "value": k} for k in keys], *[{"type": "keyUp", "value": k} for k in keys[::-1]])

    def screenshot(self):
        return self.call("WebDriver:TakeScreenshot", full=False)["value"]

    def complaints(self):
        """Errors of the page. Its own policy makes one of any request."""
        errors = "Services.console.getMessageArray().filter(m => m instanceof Ci.nsIScriptError && !(m.flags & m.warningFlag))"
        return [text for text in self.evaluate_in_browser(f"{errors}.map(m => m.message)") if self.page in text]


def serve_firefox(command):
    """Runs inside the namespace: starts Firefox, and sends a connection to it out through stdin, which is a socket."""
    lifeline = socket.socket(fileno=0)
    set_interface_flags, up = 0x8914, 1
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, set_interface_flags, struct.pack("16sh22x", b"lo", up))
    quiet = {name: subprocess.DEVNULL for name in ("stdin", "stdout", "stderr")}
    is_connected = False
    with subprocess.Popen(command, **quiet) as firefox:
        while firefox.poll() is None:
            if select.select([lifeline], [], [], 0.1)[0]:
                firefox.kill()
            elif not is_connected:
                with socket.socket() as connection:
                    is_connected = connection.connect_ex(MARIONETTE) == 0
                    if is_connected:
                        socket.send_fds(lifeline, [b"."], [connection.fileno()])


if __name__ == "__main__":
    serve_firefox(sys.argv[1:])
