"""Homes written apart from feederd's simulator, which know the daemon only by its JSON.

Their physics differ on purpose: thermostat bands that are off centre, sudden draws of hot water, chargers
that lose and taper, and wet cycles of uneven power that start again when cut. Times are minutes from START.
"""

import math
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

START = datetime(2026, 7, 14, 15, tzinfo=UTC)
MINUTES = 17 * 60
POWER_FACTOR = 0.95


def minute_at(hour):
    """The first time from START that the clock shows this hour."""
    return round((hour - START.hour) % 24 * 60)


def clock_text(minute):
    return f"{START + timedelta(minutes=minute):%H:%M}"


class Device:
    """`run` moves it on by a minute under the given action, and returns its kW."""

    kw = 0.0
    cuts = 0
    uncomfortable = False
    ready_by = done_at = None
    action, offset_c, until = None, 0.0, 0

    def step(self, minute):
        if minute >= self.until:
            self.action, self.offset_c = None, 0.0
        barred = self.action == "off" or (self.action == "defer" and not self.under_way())
        self.kw = self.run(minute, barred)

    def under_way(self):
        return self.kw > 0

    def row(self, kind, **answers):
        ready_by = {} if self.ready_by is None else {"ready_by": clock_text(self.ready_by)}
        return {"appliance": self.name, "kind": kind, "rated_kw": self.rated_kw} | ready_by | answers


class Tank(Device):
    name = "tank"

    def __init__(self, rng):
        self.rated_kw, self.litres = rng.choice([(2.4, 160), (3.0, 200), (3.6, 270)])
        self.setpoint_c, self.band_c = rng.choice([58, 60, 65]), rng.uniform(4, 7)
        self.temp_c, self.calling = self.setpoint_c - rng.uniform(0, self.band_c), False
        self.draws = {}
        for hour in (rng.uniform(17, 20), rng.uniform(18.5, 22.5), rng.uniform(6, 7.5)):
            litres = rng.uniform(15, 50)
            self.draws |= {minute_at(hour) + each: litres / 4 for each in range(4)}

    def survey(self):
        return self.row("water_heater", setpoint_c=self.setpoint_c, min_c=self.setpoint_c - 17, max_c=75)

    def state(self, minute):
        return {"temp_c": round(self.temp_c, 1)}

    def run(self, minute, barred):
        cut_out_c = self.setpoint_c + self.offset_c
        self.calling = self.temp_c < cut_out_c - (0 if self.calling else self.band_c)
        kw = self.rated_kw * (self.calling and not barred)
        self.temp_c += (kw - 0.002 * (self.temp_c - 20)) * 60 / (4.19 * self.litres)
        self.temp_c -= (self.temp_c - 14) * self.draws.get(minute, 0) / self.litres
        self.uncomfortable = self.temp_c < self.setpoint_c - 17
        return kw


class Cooler(Device):
    name = "cooler"

    def __init__(self, rng):
        self.rated_kw, self.setpoint_c = rng.choice([1.4, 2.0, 2.6]), rng.choice([22, 23, 25])
        self.lag_minutes, self.pull_c = rng.uniform(90, 200), rng.uniform(16, 22)
        self.temp_c, self.calling = self.setpoint_c + rng.uniform(-0.2, 1.2), rng.random() < 0.5

    def survey(self):
        return self.row("air_conditioner", setpoint_c=self.setpoint_c, min_c=18, max_c=self.setpoint_c + 3.5)

    def state(self, minute):
        return {"temp_c": round(self.temp_c, 1)}

    def run(self, minute, barred):
        self.calling = self.temp_c > self.setpoint_c + self.offset_c + (-0.2 if self.calling else 1.2)
        running = self.calling and not barred
        outdoor_c = 27 + 6 * math.cos(2 * math.pi * (minute - 60) / 1440)
        self.temp_c += (outdoor_c - self.pull_c * running - self.temp_c) / self.lag_minutes
        self.uncomfortable = self.temp_c > self.setpoint_c + 3.5
        return running * self.rated_kw * (0.9 + 0.015 * (outdoor_c - 27))


class Car(Device):
    name = "car"

    def __init__(self, rng):
        self.rated_kw, self.capacity_kwh = rng.choice([(3.6, 38), (7.2, 58), (7.2, 77)])
        self.arrives, self.ready_by = minute_at(rng.gauss(18.3, 0.9)), minute_at(rng.choice([5, 6.5, 7.5]))
        self.soc, self.efficiency = rng.uniform(0.45, 0.85), rng.uniform(0.84, 0.92)

    def survey(self):
        return self.row("ev", capacity_kwh=self.capacity_kwh, window="15:00-08:00")

    def state(self, minute):
        return {"soc": round(self.soc, 3)} if self.arrives <= minute < self.ready_by else {}

    def run(self, minute, barred):
        if barred or self.soc >= 1 or not self.arrives <= minute < self.ready_by:
            return 0.0
        kw = self.rated_kw * min(1, 0.25 + 0.75 * (1 - self.soc) / 0.12)
        self.soc = min(1, self.soc + kw * self.efficiency / 60 / self.capacity_kwh)
        if self.soc >= 1:
            self.done_at = minute + 1
        return kw


class Job(Device):
    """`phases` are minutes and shares of the rating. It is `asked` for at a minute, or after a job."""

    def __init__(self, kind, rated_kw, phases, ready_hour, asked, window=""):
        self.name, self.rated_kw, self.ready_by = kind, rated_kw, minute_at(ready_hour)
        self.shares = [share for minutes, share in phases for _ in range(minutes)]
        self.asked, self.window, self.elapsed = asked, window, 0

    def survey(self):
        return self.row(self.name, run_minutes=len(self.shares), window=self.window)

    def is_asked(self, minute):
        asked = self.asked.done_at if isinstance(self.asked, Job) else self.asked
        return asked is not None and minute >= asked

    def state(self, minute):
        return {"progress": self.elapsed / len(self.shares)} if self.is_asked(minute) else {}

    def run(self, minute, barred):
        if self.done_at or not self.is_asked(minute):
            return 0.0
        if barred:
            if self.elapsed and self.name != "pool_pump":
                self.cuts, self.elapsed = self.cuts + 1, 0
            return 0.0
        self.elapsed += 1
        if self.elapsed == len(self.shares):
            self.done_at = minute + 1
        return self.rated_kw * self.shares[self.elapsed - 1]


def choose_devices(rng):
    devices = [kind(rng) for kind, share in ((Tank, 0.8), (Cooler, 0.6), (Car, 0.55)) if rng.random() < share]
    if rng.random() < 0.6:
        phases = [(6, 0.05), (16, 1), (35, 0.06), (14, 1), (20, 0.02)]
        devices.append(Job("dishwasher", 1.9, phases, 6, minute_at(rng.uniform(18.5, 21.5))))
    if rng.random() < 0.45:
        phases = [(4, 0.04), (15, 1), (32, 0.1), (9, 0.3)]
        devices.append(Job("washer", 2.1, phases, 23, minute_at(rng.uniform(16.5, 20)), "08:00-23:00"))
        if rng.random() < 0.7:
            phases = [(45, 1), (25, 0.55), (10, 0.1)]
            devices.append(Job("dryer", 2.5, phases, rng.choice([23.5, 1, 7]), devices[-1]))
    if rng.random() < 0.2:
        devices.append(Job("pool_pump", 1.1, [(300, 0.95)], 2, minute_at(16), "16:00-02:00"))
    return devices


class Home:
    def __init__(self, name, rng):
        self.name, self.devices = name, {device.name: device for device in choose_devices(rng)}
        idle_kw, evening_kw = rng.uniform(0.15, 0.4), rng.uniform(0.2, 0.8)
        self.own_kw = [
            (idle_kw + evening_kw * math.exp(-(((minute - 280) / 150) ** 2))) * rng.uniform(0.85, 1.15)
            for minute in range(MINUTES)
        ]
        oven, kettles = (rng.gauss(18.5, 0.8), 35, 1.8), [(rng.uniform(16, 22), 3, 2.2) for _ in range(2)]
        for hour, minutes, kw in (oven, *kettles):
            for minute in range(minute_at(hour), min(minute_at(hour) + minutes, MINUTES)):
                self.own_kw[minute] += kw

    def step(self, minute):
        for device in self.devices.values():
            device.step(minute)
        self.kw = self.own_kw[minute] + sum(device.kw for device in self.devices.values())

    def reading(self, minute):
        appliances = [{"id": name, "kw": each.kw} | each.state(minute) for name, each in self.devices.items()]
        time = (START + timedelta(minutes=minute)).isoformat()
        return {"home": self.name, "time": time, "kw": self.kw, "appliances": appliances}


@dataclass
class Result:
    home_kw: list = field(default_factory=list)
    uncomfortable_home_minutes: int = 0
    cuts: int = 0
    late: set = field(default_factory=set)


class Street:
    def __init__(self, homes, seed):
        rng = random.Random(seed)
        self.homes = {f"h{number}": Home(f"h{number}", rng) for number in range(1, homes + 1)}

    def survey(self, header):
        rows = [{"home": name} | each.survey() for name, each in self._devices()]
        return [",".join(str(row.get(column, "")) for column in header.split(",")) for row in rows]

    def play(self, exchange=lambda time, readings: []):
        """Every four minutes, `exchange` takes the readings and gives the commands that start two later."""
        result, commands = Result(), []
        for minute in range(MINUTES):
            if minute % 4 == 2:
                self._obey(commands)
            for home in self.homes.values():
                home.step(minute)
                result.uncomfortable_home_minutes += any(each.uncomfortable for each in home.devices.values())
            result.home_kw.append([home.kw for home in self.homes.values()])
            if minute % 4 == 0:
                readings = [home.reading(minute) for home in self.homes.values()]
                commands = exchange(START + timedelta(minutes=minute), readings)
        for name, device in self._devices():
            result.cuts += device.cuts
            if device.ready_by is not None and (device.done_at or math.inf) > device.ready_by:
                result.late.add((name, device.name))
        return result

    def _devices(self):
        return [(name, device) for name, home in self.homes.items() for device in home.devices.values()]

    def _obey(self, commands):
        for command in commands:
            device = self.homes[command["home"]].devices[command["appliance"]]
            device.action, device.offset_c = command["action"], command.get("offset_c", 0.0)
            device.until = (datetime.fromisoformat(command["until"]) - START) / timedelta(minutes=1)
