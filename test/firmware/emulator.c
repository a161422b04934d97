/* An ATmega328P at 16 MHz in simavr, for ctypes. Events are rows of (cycle, wire, value). */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_eeprom.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

enum { D9, D10, D11, D3, D4, TX, RX, D2, A0, WIRES };

typedef struct { int64_t cycle, wire, value; } event_t;

static avr_t *avr;
static avr_irq_t *irqs[WIRES];
static int levels[TX];
static event_t *seen;
static long count, capacity;

static void note(avr_irq_t *irq, uint32_t value, void *param) {
    const long wire = (long)param;
    if (wire != TX) {
        if (levels[wire] == (int)(value &= 1)) return;
        levels[wire] = value;
    }
    if (count < capacity) seen[count] = (event_t){avr->cycle, wire, value};
    count++;
}

static void eeprom(uint32_t request, uint8_t *bytes) {
    avr_eeprom_desc_t all = {.ee = bytes, .size = 1024};
    avr_ioctl(avr, request, &all);
}

/* Cuts the power and restores it: only the EEPROM is kept, and that only if `keep`. */
void power_up(const char *hex, int keep) {
    uint8_t kept[1024];
    memset(kept, 0xff, sizeof kept);
    if (avr && keep) eeprom(AVR_IOCTL_EEPROM_GET, kept);
    if (avr) avr_terminate(avr);
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = 16000000;
    avr->vcc = avr->avcc = 5000;
    uint32_t size, start, no_flags = 0;
    uint8_t *program = read_ihex_file(hex, &size, &start);
    avr_loadcode(avr, program, size, start);
    free(program);
    eeprom(AVR_IOCTL_EEPROM_SET, kept);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);

    const uint32_t b = AVR_IOCTL_IOPORT_GETIRQ('B'), d = AVR_IOCTL_IOPORT_GETIRQ('D');
    const uint32_t uart = AVR_IOCTL_UART_GETIRQ('0');
    const uint32_t places[WIRES][2] = {
        {b, 1}, {b, 2}, {b, 3}, {d, 3}, {d, 4}, {uart, UART_IRQ_OUTPUT},
        {uart, UART_IRQ_INPUT}, {d, 2}, {AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0},
    };
    for (long wire = 0; wire < WIRES; wire++) {
        irqs[wire] = avr_io_getirq(avr, places[wire][0], places[wire][1]);
        if (wire <= TX) avr_irq_register_notify(irqs[wire], note, (void *)wire);
    }
    memset(levels, 0, sizeof levels);
}

/* Runs for `cycles`, counted like the events from now. Gives the number of outputs, or -1 after a crash. */
long run(int64_t cycles, const event_t *inputs, long input_count, event_t *outputs, long room) {
    const int64_t start = avr->cycle;
    seen = outputs, capacity = room, count = 0;
    for (long wire = 0; wire < TX; wire++) seen[count++] = (event_t){start, wire, levels[wire]};
    for (const event_t *next = inputs; (int64_t)avr->cycle - start < cycles;) {
        for (; next < inputs + input_count && next->cycle <= (int64_t)avr->cycle - start; next++) {
            if (next->wire == D2) { /* Or the pull-up would overrule the wire at each write to the port. */
                avr_ioport_external_t driven = {.name = 'D', .mask = 4, .value = 4 * next->value};
                avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &driven);
            }
            avr_raise_irq(irqs[next->wire], next->value);
        }
        if (avr_run(avr) != cpu_Running) return -1;
    }
    for (long n = 0; n < count && n < room; n++) seen[n].cycle -= start;
    return count;
}
