"""A real systemd with packaging/pnrt.service, for the guest of scripts/trials/kernel."""

import subprocess
from pathlib import Path

from support.network import TIMEOUT, run, until
from support.product import PNRT, ROOT

# As a user's manager it need not be process 1, and as root it can still confine a service.
SETUP = """
set -e
binary=$1 unit=$2 config=$3 top=/run/systemd
mkdir -p $top/system $top/units $top/bin
touch $top/bin/pnrt && mount --bind "$binary" $top/bin/pnrt
install -m 644 "$config" $top/device.toml
sed -e "s|/usr/bin/|$top/bin/|" -e "s|/etc/pnrt/|$top/|" "$unit" > $top/units/pnrt.service
printf '[Unit]\nDefaultDependencies=no\n[Service]\nStandardOutput=append:%s\n' $top/log \
    >> $top/units/pnrt.service
echo '[Unit]' > $top/units/default.target
{ echo pnrt:x:892:892::/:/bin/false; cat /etc/passwd; } > $top/passwd
{ echo pnrt:x:892:; cat /etc/group; } > $top/group
for file in passwd group; do mount --bind $top/$file /etc/$file; done
for folder in /tmp /var/tmp /var/lib; do mount -t tmpfs none $folder; done
mount -t cgroup2 none /sys/fs/cgroup
export SYSTEMD_UNIT_PATH=$top/units XDG_CONFIG_HOME=/var/lib XDG_STATE_HOME=/var/lib
XDG_RUNTIME_DIR=/run exec /lib/systemd/systemd --user --log-target=console
"""


class Systemd:
    USER = 892

    def __init__(self, config):
        files = PNRT, ROOT / "packaging/pnrt.service", config
        self.process = subprocess.Popen(["unshare", "--mount", "sh", "-c", SETUP, "sh", *files])

    def __enter__(self):
        until(Path("/run/systemd/private").exists, "systemd")
        # As that of the system's manager is.
        Path("/run/systemd/notify").chmod(0o777)
        return self

    def control(self, *arguments):
        return run("env", "XDG_RUNTIME_DIR=/run", "systemctl", "--user", *arguments)

    def main_process(self, unit):
        return int(self.control("show", "--value", "--property=MainPID", unit))

    def __exit__(self, *_):
        try:
            self.control("stop", "pnrt")
        finally:
            self.process.kill()
            self.process.wait(TIMEOUT)
            print(Path("/run/systemd/log").read_text())
