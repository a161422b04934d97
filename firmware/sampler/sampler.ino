// Samples A0 of an Arduino Uno or Nano for vlp_photodiode: 10 bits, 15,625 times a second, at 1,000,000 baud.
//
// A line is the index of its first sample, a colon, and 32 samples. The longest lines take 82 % of what the
// port carries, so the queue never fills.

#include <Arduino.h>

const uint16_t SAMPLE_CYCLES = 1024;  // A whole number of ADC clocks, so that the samples are evenly spaced.
const uint8_t PER_LINE = 32;

static volatile uint16_t queue[256];
static volatile uint8_t taken;
static uint16_t sent;

ISR(TIMER1_COMPA_vect) {
  queue[taken++] = ADC;
  ADCSRA |= _BV(ADSC);
}

// Serial and its print() are too slow for this.
static void put(char character) {
  while (!(UCSR0A & _BV(UDRE0))) continue;
  UDR0 = character;
}

static void putNumber(uint16_t number) {
  static const uint16_t PLACES[] = {10000, 1000, 100, 10};
  bool begun = false;
  for (uint16_t place : PLACES) {
    char digit = '0';
    for (; number >= place; number -= place) digit++;
    if ((begun |= digit != '0')) put(digit);
  }
  put('0' + number);
}

void setup() {
  UCSR0A = _BV(U2X0);
  UBRR0 = F_CPU / 8 / 1000000 - 1;
  UCSR0B = _BV(TXEN0);
  UDR0 = '\n';  // The reader drops whatever comes before the first line end.
  ADMUX = _BV(REFS0);  // A0, against the 5 V supply.
  DIDR0 = _BV(ADC0D);
  ADCSRA = _BV(ADEN) | _BV(ADSC) | _BV(ADPS2) | _BV(ADPS1);  // A 250 kHz clock.
  while (ADCSRA & _BV(ADSC)) continue;                       // The first conversion is a slow one.
  TIMSK0 = TCCR1B = TCCR1A = 0;
  TCNT1 = 0;
  OCR1A = SAMPLE_CYCLES - 1;
  TIMSK1 = _BV(OCIE1A);
  TCCR1B = _BV(WGM12) | _BV(CS10);
}

void loop() {
  putNumber(sent);
  put(':');
  for (uint8_t n = 0; n < PER_LINE; n++) {
    put(' ');
    while (taken == uint8_t(sent)) continue;
    putNumber(queue[uint8_t(sent++)]);
  }
  put('\n');
}
