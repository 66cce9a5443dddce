apiVersion: v2
name: keyturn
description: Rotates keys, re-encrypts data and erases tenants while the application keeps running
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
keywords: [encryption, key-rotation, crypto-shredding]
