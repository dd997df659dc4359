/* Fills the tank of tank.toml to the PLC's setpoint. It is C and C++ alike.
 *   cc -I bindings/c examples/tank.c -o tank && sudo ./tank examples/tank.sock
 */
#include "pnrt.h"

int main(int argc, char **argv) {
    pnrt_client device;
    double level = 0;
    uint32_t strokes = 0;
    if (pnrt_open(&device, argc > 1 ? argv[1] : "tank.sock") == 0) {
        int setpoint = pnrt_find(&device, "setpoint");
        int inputs[] = {pnrt_find(&device, "level"), pnrt_find(&device, "strokes"),
                        pnrt_find(&device, "running")};
        /* Without a commit for a second, the PLC sees the three as bad. */
        int result = setpoint < 0 ? -1 : pnrt_claim(&device, inputs, 3, 1000);
        while (result == 0 && pnrt_wait(&device, -1) == 1) {
            int runs = pnrt_is_valid(&device, setpoint) && level < pnrt_get(&device, setpoint);
            if (runs) level += 0.5, strokes++;
            pnrt_set(&device, inputs[0], level);
            pnrt_set_int(&device, inputs[1], strokes);
            pnrt_set_int(&device, inputs[2], runs);
            result = pnrt_commit(&device);
        }
    }
    fprintf(stderr, "%s\n", pnrt_error(&device));
    pnrt_close(&device);
    return 1;
}
