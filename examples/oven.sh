#!/bin/sh
# Stands for a simulation: it takes a while, prints six digits, and sometimes fails or hangs.
# usage: oven.sh TEMPERATURE FLOW TRAYS FAN SCRATCH_FOLDER [SECONDS]
temperature=$1 flow=$2 trays=$3 fan=$4 scratch=$5

echo "heating $trays trays to $temperature degrees" | tee "$scratch/log"
sleep "${6:-0.5}"
if [ "$trays" -eq 12 ] && [ "$fan" = off ]; then
    sleep 3600
fi
LC_ALL=C awk -v t="$temperature" -v q="$flow" -v n="$trays" -v fan="$fan" 'BEGIN {
    if (t > 280) {
        print "the solver diverged" > "/dev/stderr"
        exit 3
    }
    loss = (fan == "low") ? 0 : (fan == "high") ? 0.3 : 1
    printf "cost = %.6g\n", 1 + ((t - 170 - 5 * n) / 40) ^ 2 + log(q / 0.02) ^ 2 / 4 + (n - 5) ^ 2 / 20 + loss
}'
