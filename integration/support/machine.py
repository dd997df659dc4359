"""A copy of this machine that a test may install into: its root is an overlay in memory."""

import subprocess
from pathlib import Path

from support.network import TIMEOUT
from support.product import ROOT

# The first argument is a folder that stays shared; the others are hidden.
SETUP = """
set -e
shared=$1 top=$1/.overlay
shift
mkdir -p "$top" && mount -t tmpfs none "$top" && cd "$top" && mkdir -m 755 upper work root
mount -t overlay none -o lowerdir=/,upperdir=upper,workdir=work root
mount --rbind /proc root/proc
mount --rbind /sys root/sys
for folder in /dev /run /tmp "$@"; do
    [ ! -d "root$folder" ] || mount -t tmpfs -o mode=755 none "root$folder"
done
cp -a /dev/null /dev/zero /dev/random /dev/urandom root/dev
mkdir root/shared && mount --bind "$shared" root/shared
cd root && pivot_root . mnt && cd / && umount --lazy /mnt
echo ready
read -r _
"""


class Machine:
    """It has the test's network and `folder` as /shared, but neither checkout nor cargo's files."""

    def __init__(self, folder):
        hidden = [ROOT, *Path("/home").glob("*/.cargo"), "/root/.cargo"]
        command = ["unshare", "--mount", "sh", "-c", SETUP, "sh", folder, *hidden]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.holder = subprocess.Popen(command, text=True, **pipes)
        assert self.holder.stdout.readline() == "ready\n"
        path = "PATH=/usr/sbin:/usr/bin:/sbin:/bin"
        self.prefix = ["nsenter", "--mount", f"--target={self.holder.pid}", "env", "-i", path]

    def path(self, path):
        return Path(f"/proc/{self.holder.pid}/root{path}")

    def run(self, *command, input="", status=0):
        """Both of its outputs."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "timeout": 4 * TIMEOUT}
        result = subprocess.run([*self.prefix, *command], input=input, text=True, **options)
        assert result.returncode == status, result.stdout
        return result.stdout

    def close(self):
        self.holder.communicate("\n", timeout=TIMEOUT)
