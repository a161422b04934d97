// The signals on the pins. The lamps are on D9, D10, D11 and D3, high for on.
//
// Tones: timers 1 and 2 run free, and their four compare units toggle the pins. An interrupt only has to
// book the next edge in time, so no lamp can delay another's edge.
// Chips: timer 0 is the chip clock. Timers 1 and 2 toggle a pin at 250 kHz for the half level of tdm.
// Sync: under tdm, D4 falls at the start of every packet. It rises a chip later, or three chips later in
// the first packet of a cycle. A board whose D2 is wired to that pin keeps in step with it.

#pragma once

#include "setting.h"

#define INLINE inline __attribute__((always_inline))  // A call would make an interrupt save every register.

const uint8_t SYNC_OUT = _BV(PD4), SYNC_IN = _BV(PD2), CYCLE_MARK_CHIPS = 3;
const uint8_t HALF_LEVEL_CYCLES = 32;
const char HALF = 'h';

// A period, handed out in steps that fit an 8-bit timer. A tick is 0.5 us; its fractions add up.
struct Period {
  uint16_t ticks, left;
  uint8_t fraction, carried;

  void set(float perSecond) {
    const uint32_t fine = 256.0 * (F_CPU / 8) / perSecond + 0.5;
    *this = {uint16_t(fine >> 8), 0, uint8_t(fine), 0};
  }

  INLINE uint8_t step() {
    if (!left) {
      carried += fraction;
      left = ticks;
      if (carried < fraction) left++;
    }
    const uint8_t taken = left > 255 ? 128 : left;  // Never leaves a step that is too short to book.
    left -= taken;
    return taken;
  }

  INLINE bool endsWithThisStep() const { return !left; }
};

static Setting now;
static Period halfWaves[LAMPS], chipClock;
static const char *nextChips[LAMPS];
static uint8_t chip;  // With packet and slot: the place in the tdm cycle that is sent next.
static uint16_t packet, slot;

static INLINE void setBits(volatile uint8_t &reg, uint8_t bits, bool high) {
  if (high) reg |= bits;
  else reg &= ~bits;
}

template <uint8_t N>
struct Lamp {
  static const uint8_t PIN = N == 0 ? _BV(PB1) : N == 1 ? _BV(PB2) : N == 2 ? _BV(PB3) : _BV(PD3);

  static INLINE bool isOn() { return (N < 3 ? PINB : PIND) & PIN; }
  static INLINE void hold(bool on) { setBits(N < 3 ? PORTB : PORTD, PIN, on); }
  static INLINE void letTimerToggle(bool yes) {
    setBits(N < 2 ? TCCR1A : TCCR2A, N % 2 ? _BV(COM1B0) : _BV(COM1A0), yes);
  }

  static INLINE void bookStep() {
    hold(isOn());
    const uint8_t ticks = halfWaves[N].step();
    letTimerToggle(halfWaves[N].endsWithThisStep());
    // simavr repeats the timer's other match if a compare register is written in that very cycle.
    const uint8_t other = N == 0 ? OCR1BL : N == 1 ? OCR1AL : N == 2 ? OCR2B : OCR2A;
    while (uint8_t(other - (N < 2 ? TCNT1L : TCNT2)) < 3) continue;
    if (N < 2) (N == 0 ? OCR1A : OCR1B) += ticks;
    else (N == 2 ? OCR2A : OCR2B) += ticks;
  }

  static INLINE char takeChip() {
    const Signal &signal = now.signals[N];
    if (!signal.chips) return '1';
    const char *next = nextChips[N];
    nextChips[N] = next[1] == ' ' ? signal.chips : next + 1;
    return signal.slot == slot ? *next : HALF;
  }

  static INLINE void show(char level) {
    if (level != HALF) hold(level == '1');
  }
};

static INLINE void restartPacket() {
  chip = 0;
  for (uint8_t n = 0; n < LAMPS; n++) nextChips[n] = now.signals[n].chips;
}

static INLINE void countPacket() {
  chip = 0;
  if (++packet < now.packetsPerSlot) return;
  packet = 0;
  if (++slot == now.slots) slot = 0;
}

static INLINE void sendChips() {
  if (now.scheme == TDM) setBits(PORTD, SYNC_OUT, chip >= (packet | slot ? 1 : CYCLE_MARK_CHIPS));
  const char a = Lamp<0>::takeChip(), b = Lamp<1>::takeChip(), c = Lamp<2>::takeChip(), d = Lamp<3>::takeChip();
  TCCR1A = (a == HALF ? _BV(COM1A0) : 0) | (b == HALF ? _BV(COM1B0) : 0);
  TCCR2A = (c == HALF ? _BV(COM2A0) : 0) | (d == HALF ? _BV(COM2B0) : 0) | _BV(WGM21);
  Lamp<0>::show(a);
  Lamp<1>::show(b);
  Lamp<2>::show(c);
  Lamp<3>::show(d);
  if (now.scheme == TDM && ++chip == now.packetChips) countPacket();
}

ISR(TIMER1_COMPA_vect) { Lamp<0>::bookStep(); }
ISR(TIMER1_COMPB_vect) { Lamp<1>::bookStep(); }
ISR(TIMER2_COMPA_vect) { Lamp<2>::bookStep(); }
ISR(TIMER2_COMPB_vect) { Lamp<3>::bookStep(); }

ISR(TIMER0_COMPA_vect) {
  if (chipClock.endsWithThisStep()) sendChips();
  OCR0A += chipClock.step();
}

ISR(INT0_vect) {
  if (PIND & SYNC_IN) {
    if (chip >= CYCLE_MARK_CHIPS) packet = slot = 0;
    return;
  }
  chipClock.left = 0;
  OCR0A = TCNT0 + chipClock.step();
  TIFR0 = _BV(OCF0A);
  if (chip > now.packetChips / 2) countPacket();  // This board is behind; otherwise it has counted already.
  restartPacket();
  sendChips();
}

// Leaves every lamp on. It also takes timer 0 from the Arduino core, so there is no millis() or delay().
static void stopLamps() {
  TIMSK0 = TIMSK1 = TIMSK2 = EIMSK = 0;
  TCCR0B = TCCR1B = TCCR2B = 0;
  TCCR0A = TCCR1A = TCCR2A = 0;
  PORTB = DDRB = Lamp<0>::PIN | Lamp<1>::PIN | Lamp<2>::PIN;
  PORTD = Lamp<3>::PIN | SYNC_OUT | SYNC_IN;
  DDRD = Lamp<3>::PIN | SYNC_OUT;
}

static void startTones() {
  for (uint8_t n = 0; n < LAMPS; n++) {
    if (!now.signals[n].tone) continue;
    halfWaves[n].set(2 * now.signals[n].tone);
    (n < 2 ? TIMSK1 : TIMSK2) |= n % 2 ? _BV(OCIE1B) : _BV(OCIE1A);
  }
  OCR1A = OCR1B = OCR2A = OCR2B = 100;
  TCCR1B = _BV(CS11);
  TCCR2B = _BV(CS21);
}

static void startChips() {
  restartPacket();
  packet = slot = 0;
  chipClock.set(now.chipRate);
  OCR0A = 100;
  TIMSK0 = _BV(OCIE0A);
  TCCR0B = _BV(CS01);
  if (now.scheme != TDM) return;
  OCR1A = OCR2A = HALF_LEVEL_CYCLES - 1;
  OCR1B = OCR2B = HALF_LEVEL_CYCLES / 2 - 1;
  TCCR1B = _BV(WGM12) | _BV(CS10);
  TCCR2A = _BV(WGM21);
  TCCR2B = _BV(CS20);
  EICRA = _BV(ISC00);
  EIMSK = _BV(INT0);
}

static void startLamps(const Setting &setting) {
  noInterrupts();
  now = setting;
  TCNT1 = TCNT2 = TCNT0 = 0;
  TIFR0 = TIFR1 = TIFR2 = _BV(OCF1A) | _BV(OCF1B);
  if (now.scheme == TONES) startTones();
  else startChips();
  interrupts();
}
