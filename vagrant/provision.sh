#!/usr/bin/env bash
# Runs as root inside the machine. A shared folder may not keep the script's executable bit.
set -euo pipefail
bash /vagrant/run install
grep -qxF 'cd /vagrant' /home/vagrant/.bashrc || echo 'cd /vagrant' >>/home/vagrant/.bashrc
emu doctor
