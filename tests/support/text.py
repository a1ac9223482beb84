"""What the other ports of a receiver send."""

UNTIMED_AVR = b"*8D40621D58C382D690C8AC2863A7;\n"
SBS = b"MSG,3,1,1,40621D,1,2026/03/01,10:00:00.120,2026/03/01,10:00:00.150,,38000,,,52.25720,3.91937,,,0,,0,0\r\n"
JSON = b'{"now" : 1772359200.120,"hex":"40621d","type":"adsb_icao","alt_baro":38000,"lat":52.2572,"lon":3.9194}\n'
HTTP = b'HTTP/1.1 400 Bad Request\r\nContent-Type: application/json\r\nConnection: close\r\n\r\n{"error": 400}'
