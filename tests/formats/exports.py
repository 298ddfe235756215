"""One lopsided, elliptically polarised beam, as each program's documentation says that it would export it."""

import numpy as np

from lobetrim.directions import from_theta_phi
from lobetrim.patterns.coordinates import ludwig3

THETA, PHI = np.arange(0, 41, 10.0), np.arange(0, 360, 90.0) + 20


def field(rays):
    """A vector in space, with no reference to any basis."""
    moment = np.array([1, 0.2 + 0.3j, 0.1])
    across = moment - rays * (rays @ moment)[:, None]
    return across * (3 * rays[:, 2] ** 4 * np.exp(rays[:, 0] + 2j * rays[:, 1]))[:, None]


def x_and_y(rays):
    return np.einsum("npc,nc->np", ludwig3(rays), field(rays))


def theta_and_phi(theta_deg, phi_deg):
    t, p = np.radians(theta_deg), np.radians(phi_deg)
    units = [[np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], [-np.sin(p), np.cos(p), 0 * p]]
    return np.einsum("pcn,nc->np", np.array(units), field(from_theta_phi(theta_deg, phi_deg)))


def on_grasps_basis(theta_deg, phi_deg, icomp):
    linear = x_and_y(from_theta_phi(theta_deg, phi_deg))
    right, left = (linear @ [1, 1j] / 2**0.5, linear @ [1, -1j] / 2**0.5)
    axes = np.c_[abs(right) + abs(left), abs(abs(right) - abs(left))] / 2**0.5 + 0j
    whole = {1: theta_and_phi(theta_deg, phi_deg), 2: np.c_[right, left], 3: linear, 4: axes}
    if icomp == 9:
        return np.c_[np.linalg.norm(linear, axis=1), np.sqrt(right / left)]
    return whole[icomp] if icomp in whole else whole[icomp - 4] / whole[icomp - 4][:, ::-1]


def lines(*columns, separator=" "):
    rows = np.column_stack([np.ascontiguousarray(column).view(float) for column in columns])
    return "".join(separator.join(f"{value:16.8E}" for value in row) + "\n" for row in rows)


def mesh(slow, fast):
    return [axis.ravel() for axis in np.meshgrid(slow, fast, indexing="ij")]


def cut(icomp=3, conical=False):
    text = ""
    for constant in THETA[1:] if conical else PHI[:2]:
        swept = PHI if conical else np.arange(-40, 41, 10.0)
        angles = (swept, np.full_like(swept, constant))[:: -1 if conical else 1]
        spec = f"{swept[0]} {swept[1] - swept[0]} {len(swept)} {constant} {icomp} {1 + conical} 2"
        text += f"Field data in cuts\n{spec}\n{lines(on_grasps_basis(*angles, abs(icomp)))}"
    return text


def grid_rays(igrid, x, y):
    if igrid == 1:
        return np.c_[x, y, np.sqrt(1 - x**2 - y**2)]
    if igrid == 5:
        return from_theta_phi(np.hypot(x, y), np.degrees(np.arctan2(y, -x)))
    if igrid == 7:
        return from_theta_phi(y, x)
    (sa, se), (ca, ce) = np.sin(np.radians([x, y])), np.cos(np.radians([x, y]))
    u, v = {4: (-sa * ce, se), 6: (-sa, ca * se), 9: (sa * ce, se), 10: (sa, ca * se)}[igrid]
    return np.c_[u, v, ca * ce]


def grd(igrid=1, icomp=3, count=3):
    scale = 0.02 if igrid == 1 else 1
    x, y = np.linspace(-30, 33, count + 1) * scale, np.linspace(-31, 32, count) * scale
    u, v, w = grid_rays(igrid, *mesh(y, x)[::-1]).T
    angles = mesh(y, x) if igrid == 7 else np.degrees([np.arccos(w), np.arctan2(v, u)])
    head = f"Field data in grid\nFREQUENCIES [GHz]:\n 10.0\n++++\n1\n1 {icomp} 2 {igrid}\n0 0\n"
    return f"{head}{x[0]} {y[0]} {x[-1]} {y[-1]}\n{len(x)} {len(y)} 0\n{lines(on_grasps_basis(*angles, icomp))}"


def ffd(hertz=(), separator=" ", theta=THETA, phi=PHI):
    block = lines(theta_and_phi(*mesh(theta, phi)), separator=separator)
    head = "".join(separator.join(map(str, (axis[0], axis[-1], len(axis)))) + "\n" for axis in (theta, phi))
    return head + (
        f"Frequencies {len(hertz)}\n" + "".join(f"Frequency {f}\n{block}" for f in hertz) if hertz else block
    )


def ffs(hertz=(1e10,), version="3.0", theta=THETA, phi=PHI):
    """For half a watt, so that the field above is the realised gain."""
    phis, thetas = mesh(phi, theta)
    head = f"// CST Farfield Source File\n\n// Version:\n{version}\n\n// Data Type\nFarfield\n\n"
    head += f"// #Frequencies\n{len(hertz)}\n\n" * (version == "3.0")
    head += "// Position\n0 0 0\n\n// zAxis\n0 0 1\n\n// xAxis\n1 0 0\n\n"
    head += "// Radiated/Accepted/Stimulated Power , Frequency\n" + "".join(f"0.4\n0.45\n0.5\n{f}\n\n" for f in hertz)
    block = f"// >> Total #phi samples, total #theta samples\n{len(phi)} {len(theta)}\n\n// >> Phi, Theta, ...\n"
    return head + len(hertz) * (block + lines(phis, thetas, theta_and_phi(thetas, phis) * (0.5 * 59.9585) ** 0.5))


def ffe(hertz=(1e10,), theta=THETA, phi=PHI):
    phis, thetas = mesh(phi, theta)
    fields = theta_and_phi(thetas, phis)
    gains_db = 20 * np.log10(np.c_[abs(fields), np.linalg.norm(fields, axis=1)] + 1e-30)
    names = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)", "Gain(Theta)", "Gain(Phi)"]
    headings = "   ".join(f'"{name}"' for name in (*names, "Gain(Total)"))
    return "##File Type: Far field\n##File Format: 7\n** File exported\n\n" + "".join(
        f"#Request Name: FarField1\n#Frequency: {f:.8E}\n#Coordinate System: Spherical\n"
        f"#No. of Theta Samples: {len(theta)}\n#No. of Phi Samples: {len(phi)}\n#Result Type: Gain\n"
        f"#No. of Header Lines: 1\n#   {headings}\n{lines(thetas, phis, 0.37 * fields, gains_db)}\n"
        for f in hertz
    )


def cst_text(names=("Theta", "Phi  "), unit="dBi   ", theta=THETA, phi=PHI):
    phis, thetas = mesh(phi, theta)
    linear = on_grasps_basis(thetas, phis, 3)
    by_name = {"Theta": 1, "Horiz": 3, "Left ": 2, "Cross": 3}[names[0]]
    fields = on_grasps_basis(thetas, phis, by_name)[:, :: -1 if names[0] in ("Left ", "Cross") else 1]
    scale = {"dBi": lambda size: 20 * np.log10(size + 1e-30), "V/m": lambda size: size, "": np.square}[unit.strip()]
    parts = [part for one in fields.T for part in (scale(abs(one)), np.angle(one, deg=True) % 360)]
    total = "E   " if "V/m" in unit else "Dir."
    head = f"Theta [deg.]  Phi   [deg.]  Abs({total})[{unit}]   "
    head += "".join(f"Abs({name})[{unit}]  Phase({name})[deg.]  " for name in names) + "Ax.Ratio[dB    ]    "
    return f"{head}\n{'-' * 150}\n{lines(thetas, phis, scale(np.linalg.norm(linear, axis=1)), *parts, 0 * phis)}"


def csv(theta=THETA, phi=PHI):
    phis, thetas = mesh(phi, theta)
    parts = [f(one) for one in on_grasps_basis(thetas, phis, 3).T for f in (lambda z: 20 * np.log10(abs(z)), np.angle)]
    return "Theta,Phi,Co (dBi),Co phase (rad),Cross (dB),Cross phase (rad)\n" + lines(
        thetas, phis, *parts, separator=","
    )
