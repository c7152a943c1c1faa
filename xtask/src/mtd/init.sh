#!/bin/busybox sh
# The guest's first process.
/bin/busybox --install -s /bin
export PATH=/bin
mount -t devtmpfs none /dev
mount -t proc none /proc
depmod
xtask mtd --guest
reboot -f
