// Drives four lamps from an Arduino Uno or Nano (ATmega328P, 16 MHz). `vlp beacon` sets it.
//
// It takes lines at 115,200 baud. A setting (see setting.h) is stored as it came and answered with "ok",
// or refused with "error: ..." while the old one runs on. "?" is answered with the stored line, or "unset".

#include <avr/eeprom.h>

#include "lamps.h"
#include "setting.h"

static char incoming[LINE_SIZE];
static uint16_t received;
static char running[LINE_SIZE];  // The lamps read their chips from here.
static bool isSet;

// Runs what the EEPROM holds. If that is blank or half written, the lamps stay on.
static void runStored() {
  Setting setting;
  eeprom_read_block(running, 0, LINE_SIZE - 1);
  isSet = !parse(running, setting);
  if (isSet) startLamps(setting);
}

// Waiting for the port would lose the next line, so in a flood some answers are left out.
static void answer(const __FlashStringHelper *text) {
  if (Serial.availableForWrite() >= int(strlen_P((PGM_P)text)) + 2) Serial.println(text);
}

static void obey(const char *line) {
  Setting setting;
  if (!strcmp(line, "?")) {
    Serial.println(isSet ? running : "unset");
  } else if (Refusal refusal = parse(line, setting)) {
    answer(refusal);
  } else {
    stopLamps();
    eeprom_update_block(line, 0, strlen(line) + 1);
    runStored();
    answer(isSet ? F("ok") : F("error: the EEPROM is worn out"));
  }
}

void setup() {
  stopLamps();
  Serial.begin(115200);
  runStored();
}

void loop() {
  const int byte = Serial.read();
  if (byte == '\n' || byte == '\r') {
    if (received == LINE_SIZE) {
      answer(F("error: the line is too long"));
    } else if (received) {
      incoming[received] = '\0';
      obey(incoming);
    }
    received = 0;
  } else if (byte > 0 && received < LINE_SIZE) {
    incoming[received++] = byte;
  }
}
