# SPDX-License-Identifier: GPL-3.0-or-later
"""Works the live demo's controls with mouse and keys, and checks what it shows. Needs a display.

    drive_live_demo.py            each control once
    drive_live_demo.py MINUTES    at random for that long, printing memory and progress
"""

import random
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio.stbc.demo import live, picture
from gnuradio.stbc.demo.monitor import HISTORY, TICK
from PyQt5.QtCore import QEventLoop, QPoint, Qt, QTimer
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QAbstractButton, QSlider

SENT = picture.load(None)
FRAME = SENT.size * 4  # slots


def pause(milliseconds):
    loop = QEventLoop()  # QTest.qWait() would keep the interpreter's lock from the flowgraph
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec_()


class User:
    def __init__(self, graph):
        self.graph, self.display = graph, graph.display
        self.snr = graph._snr_db_win.findChild(QSlider)
        self.doppler = graph._doppler_hz_win.findChild(QSlider)

    def click(self, label):
        button, = [found for found in self.graph.findChildren(QAbstractButton)
                   if found.text() == label]
        QTest.mouseClick(button, Qt.LeftButton, pos=QPoint(8, button.height() // 2))

    def until(self, condition):
        deadline = time.monotonic() + 100
        while not condition():
            assert time.monotonic() < deadline, "the demo hangs"
            pause(20)

    def watch(self, slots):
        """What is on show once the settings have acted for that many slots."""
        end = self.graph.channel.nitems_written(0) // 3 + slots + 20 * TICK
        self.until(lambda: self.display.slots() >= end)
        return self.display.snapshot()

    def column(self, field):
        return np.array([row[field] for row in self.display.results()])


def intact(now):
    """The share of each picture's bytes that are right."""
    return np.array([np.mean(pixels == SENT) for pixels in now.pictures])


def try_each_control(user):
    QTest.keyClick(user.doppler, Qt.Key_End)
    QTest.keyClick(user.snr, Qt.Key_Home)
    for _ in range(5):
        QTest.keyClick(user.snr, Qt.Key_Right)
    now = user.watch(HISTORY * TICK // 2)
    assert now.conditions == (5, (True, True)) and (intact(now) < 0.8).all()
    # Forty cycles of fading leave a spread of about 12%.
    assert np.allclose(user.column("ber"), user.column("expected"), rtol=0.45)
    power = abs(now.csi[-HISTORY // 2:, 0]) ** 2
    assert 25 < np.sum((power[:-1] < 1) & (power[1:] >= 1)) < 50  # Rice: 0.92 a cycle

    counted = user.column("bits")[0]
    user.click("Reset counts")
    assert user.column("bits")[0] < counted / 2
    user.until(lambda: user.column("bits").all())

    QTest.keyClick(user.snr, Qt.Key_End)
    now = user.watch(FRAME)
    assert now.conditions.snr_db == 30 and (intact(now) > 0.97).all()
    assert {5, 30} <= {conditions.snr_db for conditions in now.tallies}

    user.click("Antenna 1")
    now = user.watch(FRAME)
    assert not now.pictures[0].any() and (intact(now)[1:] > 0.9).all()
    assert user.column("expected")[0] == 0.5 and now.conditions.alive == (False, True)
    user.click("Antenna 2")
    now = user.watch(2 * TICK)
    assert not np.any(now.symbols) and (user.column("expected") == 0.5).all()
    user.graph.grab()
    user.click("Antenna 1")
    now = user.watch(FRAME)
    assert (intact(now) > 0.9).all() and now.conditions.alive == (True, False)

    QTest.keyClick(user.doppler, Qt.Key_Home)
    assert len(set(user.watch(20 * TICK).csi[-10:, 0])) == 1

    QTimer.singleShot(0, user.graph.close)
    assert live.application().exec_() == 0
    slots = user.display.slots()
    pause(200)
    assert user.display.slots() == slots


def keep_going(user, minutes):
    chance = random.Random(0)
    start = time.monotonic()
    print("seconds  resident MiB  slots")
    while time.monotonic() < start + 60 * minutes:
        for _ in range(10):
            slider = chance.choice([user.snr, user.doppler])
            slider.setValue(chance.randint(slider.minimum(), slider.maximum()))
            user.click(chance.choice(["Antenna 1", "Antenna 2", "Reset counts"]))
            pause(3000)
            user.watch(TICK)
        resident = int(Path("/proc/self/statm").read_text().split()[1]) / 256
        print(f"{time.monotonic() - start:7.0f}  {resident:12.1f}  {user.display.slots()}",
              flush=True)


if __name__ == "__main__":
    application = live.application()
    with live.window(SENT, 17, 0) as shown:
        if sys.argv[1:]:
            keep_going(User(shown), float(sys.argv[1]))
        else:
            try_each_control(User(shown))
